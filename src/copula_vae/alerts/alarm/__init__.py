"""The status behind `--alert`, from tonight's verdict, earlier alarms and the logbook."""
