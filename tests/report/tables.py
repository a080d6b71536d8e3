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


def archive_table(folder, step=(0, 0), scenes=90):
    """Write the shifts.csv of ten days, in which band 6 is off by `step` in the last scenes."""
    rng, start = np.random.default_rng(0), np.datetime64("2014-04-01T00:00:00")
    lines = [
        "satellite,time,band,dx,dy,dx_sigma,dy_sigma,pixel_x_urad,pixel_y_urad,"
        "status,reason,reason_code,target,input,table_version"
    ]
    for hour in range(240):
        for band in (2, 6):
            shift = 0.2 * np.sin(hour * np.pi / 12) * np.array([1, 0]) + rng.normal(0, 0.01, 2)
            dx, dy = shift + np.multiply(step, band == 6 and hour >= 240 - scenes)
            time, name = f"{start + 3600 * hour}Z", f"{hour}_{band}.tif"
            lines.append(
                f"GOES-13,{time},{band},{dx},{dy},.01,.01,64,112,measured,,,{name},{name},1"
            )
    (folder / "shifts.csv").write_text("\n".join(lines) + "\n")
    return folder / "shifts.csv"
