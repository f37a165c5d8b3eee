from drssd_server.main import main

main(prog_name="drssd-server")
