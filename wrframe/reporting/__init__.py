"""Tables, plots and the HTML page: plain frames in, pictures and text out."""
