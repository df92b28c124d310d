"""Daily and monthly means on an equal-area grid."""
