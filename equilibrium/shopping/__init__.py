"""Shopping effort in a life-cycle economy (Pytka 2017), with a continuum of households."""
