"""Inflates a drawn outline into a surface. Pass your own image (white shape on black), or let it draw one."""

import sys

from PIL import Image, ImageDraw, ImageFont

from ugrid_client import load_mask
from ugrid_core import Poisson, solve

if len(sys.argv) > 1:
    outline = sys.argv[1]
else:
    outline = "outline.png"
    drawing = Image.new("L", (600, 600), "black")
    ImageDraw.Draw(drawing).text((300, 300), "&", "white", ImageFont.load_default(640), "mm", stroke_width=18)
    drawing.save(outline)

result = solve(Poisson(boundary_mask=load_mask(outline), rhs=-1.0, spacing=1 / 600))
print(result)
result.plot("surface", "freeform_surface.png")
