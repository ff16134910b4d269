from authmw.cli import main

main(prog_name="authmw")
