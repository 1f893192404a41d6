import type { StartService } from '@underpass/testbed-runtime';
import { Carrier } from './carrier.ts';

export const start: StartService = (context) => {
  const { stage, links, take } = new Carrier(context);
  context.topology.onChange((topology) => links.change(topology));
  context.serveSites(({ name }) => stage.listen('nic', name, take));
  context.onClose(() => links.stop());
};
