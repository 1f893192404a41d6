// node relay.js URL FROM TO: passes each message on unread.

import { connect } from '@nats-io/transport-node';

const [url, from, to] = process.argv.slice(2);
const nats = await connect({ servers: url });
nats.subscribe(from, { callback: (_error, message) => nats.publish(to, message.data) });
await nats.flush();
process.on('disconnect', () => process.exit());
process.send('ready');
