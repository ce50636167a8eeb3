"""The paper's evaluation, on public or synthetic counts: it measures error against the exact ones."""
