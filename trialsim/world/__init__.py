"""What nature does: accrual, true outcomes and when they occur."""
