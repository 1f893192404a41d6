import type { PlaneName } from '@underpass/dataplane';
import { type Naming, TunnelFinder } from '@underpass/inspect';

/** What the user says of a capture's tunnels. */
export interface TunnelNames {
  /** The plane of every packet's outermost tunnel, whatever its port. */
  readonly as?: PlaneName | undefined;
  /** The tunnel on each port, by one of `TUNNEL_NAMES`. */
  readonly port?: ReadonlyMap<number, string> | undefined;
}

/** It remembers the tunnels that it finds, so it serves one capture. */
export function namingOf({ as, port }: TunnelNames): Naming {
  return { plane: as, tunnels: new TunnelFinder(port) };
}
