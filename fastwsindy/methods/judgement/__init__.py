"""The choice of an equation, as pure functions of sums. `choice.choose` is the way in."""
