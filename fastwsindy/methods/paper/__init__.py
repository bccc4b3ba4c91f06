"""`method="paper"`: Online WSINDy as published."""
