import type { Device } from '@underpass/linux';
import type { Log } from '@underpass/service-kit';
import type { Counters } from './counters.ts';
import type { DeviceKeeper } from './overlay/device-keeper.ts';
import type { MacTable } from './overlay/mac-table.ts';
import type { Peer } from './peers/peer.ts';
import type { PeerTable } from './peers/peer-table.ts';
import type { SitePlan } from './plan.ts';
import type { OneToOneNat } from './sockets/nat.ts';

/** What the parts of one served site share. */
export interface SiteState {
  /** A reload replaces it, so no part may keep it. */
  plan: SitePlan;
  readonly device: Device;
  readonly nat: OneToOneNat;
  readonly keeper: DeviceKeeper;
  readonly peers: PeerTable;
  readonly macs: MacTable<Peer>;
  readonly counters: Counters;
  readonly log: Log;
}
