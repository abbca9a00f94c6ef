// Fetched only when something first subscribes.
export { createStream } from './stream'
export { createSubscriptions } from './subscriptions'
