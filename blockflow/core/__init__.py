"""What a block is: parameters, ports, models and plants, and the errors and limits that everything shares."""
