_target_: my_parts.LogitNormal
least_scale: 0.01
