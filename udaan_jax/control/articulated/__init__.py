"""Control of articulated bodies: in joint space, in task space, on legs and in the air."""
