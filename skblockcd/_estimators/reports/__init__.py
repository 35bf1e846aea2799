"""What a fitted estimator tells of itself: functions of its fitted attributes and its data."""
