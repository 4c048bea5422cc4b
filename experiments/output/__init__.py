"""What a command shows and stores: findings, figures, reports and run folders."""
