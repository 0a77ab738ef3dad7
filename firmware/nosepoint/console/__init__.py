"""The web console. It runs in processes of its own, and nothing flows from them to the appliance.

appliance --(host.py, a few updates a second)--> server.py <--(solver_process.py)--> curves and what-ifs
"""
