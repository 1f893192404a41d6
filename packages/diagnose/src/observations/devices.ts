import type { Capture } from './capture.ts';
import type { Observations } from './observations.ts';

/** The devices on which a bare packet comes just before its tunnel packet leaves, or just after it arrives. */
export function tunnelDevicesOf(seen: Observations, { index, devices }: Capture): Set<number> {
  const found = new Set<number>();
  for (const direction of devices.size > 1 ? seen.directions : []) {
    for (const stream of direction.capture === index ? seen.streamsIn(direction) : []) {
      const bare = stream.copies().filter((copy) => !copy.direction && copy.heading === stream.heading);
      const nearest = stream.heading === 'in' ? bare[0] : bare.at(-1);
      if (nearest && nearest.device !== stream.device) found.add(nearest.device);
    }
  }
  return found;
}
