"""From a state estimate and a reference to thrust and body rates."""
