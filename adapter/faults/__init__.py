"""Readings that their surroundings contradict: spikes, stuck sensors and lasting shifts.

With the usual `Rules`, a reading is a spike if all of these hold:

1. It is far off: beyond both thresholds in time and half that in space, or twice that in space.
2. It is alone: none of its four nearest buddies shows half its departure. In a survey, or beyond
   ten times the 5-to-95% range of the readings, any buddy can bear it out.
3. It switches on and off: it, or its run of departing readings, begins and ends with a jump of two
   thirds of its peak.
4. It does not last. A run of over 200 readings, or of over 20 at an end of the panel, is a change
   of level, and is kept unless it exceeds three times that range, as other units do.

A repeated number beyond ten times the range is always a spike, and so is any beyond a hundred
times. Where 15% of the readings are at the lowest value (rain) or half at the highest (visibility),
a spike must be alone and ten times as far from that value as 99% of the rest.
"""
