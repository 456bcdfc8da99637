"""Reading columns of numbers from files as people save them."""
