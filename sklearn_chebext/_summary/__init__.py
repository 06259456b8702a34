"""The parts of ``summary()``: what each says of a fitted model. ``_text`` lays them out."""
