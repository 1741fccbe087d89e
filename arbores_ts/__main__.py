"""`python -m arbores_ts` is the same program as `arbores-ts`."""

from arbores_ts._cli import main

if __name__ == "__main__":
    main()
