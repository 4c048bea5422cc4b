"""`python -m stockout`."""

from _stockout_command import main

if __name__ == "__main__":
    main()
