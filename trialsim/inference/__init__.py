"""Pure numerics: posteriors, skeletons and isotonic regression."""
