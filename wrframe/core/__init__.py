"""What every layer needs: checked arguments and columns, labels, workers, number formats."""
