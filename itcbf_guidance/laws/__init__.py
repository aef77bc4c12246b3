"""Control laws. Each proposes impulses, and none can fire one."""
