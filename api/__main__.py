"""`python -m allocgym` is the `allocgym` command."""

if __name__ == "__main__":
    from allocgym.runners.cli import main

    main(prog_name="allocgym")
