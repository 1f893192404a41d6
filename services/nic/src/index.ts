import type { StartService } from '@underpass/service-kit';
import { Carrier } from './carrier.ts';

export const start: StartService = (context) => {
  const { stage, links, take } = new Carrier(context);
  context.topology.onChange((topology) => links.change(topology));
  for (const site of context.sites) stage.listen('nic', site, take);
  context.onClose(() => links.stop());
};
