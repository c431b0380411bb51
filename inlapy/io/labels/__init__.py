"""Ages, periods, sexes, codes and numbers as people write them."""
