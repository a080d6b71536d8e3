"""A synthetic table of shifts."""

import numpy as np


def drifting_table(path, days=8):
    """Write a daily cycle that drifts by 0.01 px a day, with a refusal each day and one more."""
    rng = np.random.default_rng(0)
    lines = ["satellite,time,band,dx,dx_sigma,reliable,target,reason,reason_code"]
    for day in range(1, days + 1):
        date = f"GOES-13,2014-04-{day:02d}"
        for hour in range(0, 24, 2):
            dx = 0.3 * np.sin(hour * np.pi / 12) + 0.01 * day + rng.normal(0, 0.005)
            lines.append(f"{date}T{hour:02d}:00Z,2,{dx},0.005,true,{day}_{hour}.nc,")
        reason = f"the shift is about {day}.5 px, beyond the limit"
        lines.append(
            f'{date}T01:00Z,2,,,false,in/{"long_name_" * 9}{day}.nc,"{reason}",shift_too_large'
        )
    lines.append("GOES-13,2014-04-01T03:00Z,2,,,false,space.nc,all space,no_contrast")
    path.write_text("\n".join(lines))
    return path
