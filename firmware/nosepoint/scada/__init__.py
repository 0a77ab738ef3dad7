"""Read-only outstations for a control centre. They run in a process of their own."""
