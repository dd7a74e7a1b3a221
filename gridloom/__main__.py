from gridloom.cli import app

app(prog_name="gridloom")
