"""The verdict, the plots, the report and the exports. Reads results and runs nothing."""
