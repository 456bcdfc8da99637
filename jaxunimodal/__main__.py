from jaxunimodal.cli.main import main

if __name__ == "__main__":
    main(prog_name="jaxunimodal")
