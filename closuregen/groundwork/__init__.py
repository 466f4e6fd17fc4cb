"""What every layer needs: errors, files, checked inputs, results, progress, plotting and parallel work."""
