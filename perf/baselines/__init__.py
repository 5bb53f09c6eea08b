"""Other ways to do hpvar's jobs, each written to be as fast as its tools allow."""
