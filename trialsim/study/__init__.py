"""Many trials: study files, sweeps, parallel runs, stored results and summaries."""
