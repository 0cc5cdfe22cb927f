"""Selection by penalised EM."""
