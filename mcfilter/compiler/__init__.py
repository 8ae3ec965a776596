"""From a traced stage to vector machine code. Knows no model and no filter."""
