spread:
  _target_: my_parts.Spread
