"""How soon to act on each kind of finding, unless the bridge file says. This imports no torch.

They are a starting point for an owner's own rules, and no judgement of safety.
"""

SEVERE = 0.5  # the share of a part's stiffness from which its loss is severe
URGENCIES = {
    "severe": "within 24 hours",
    "damage": "within 7 days",
    "change": "within 30 days",
    "monitoring": "within 14 days",
    "possible": "within 3 months",
    "routine": "at the next routine inspection",
}
