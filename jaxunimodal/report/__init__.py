"""Tables and plots of a posterior."""
