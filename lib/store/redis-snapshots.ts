import { setTimeout as sleep } from 'node:timers/promises'
import type { Redis } from 'ioredis'
import type { Channels } from './redis-channels'
import type { Snapshots } from './store'

type SnapshotsParts = {
  redis: Redis
  channels: Channels
  /** Of the channel, and with `:<day>` of each day's hash. */
  name: string
  attempt<result>(shared: () => Promise<result>, fallback: () => result): Promise<result>
}

const keptSeconds = 2 * 86_400
/** Milliseconds that the instances get to save. One that is frozen would never say that it has. */
const saveWait = 300

/** One hash a day, with a field for each instance. A save is one command, and is safe to repeat. */
export function createSnapshots({ redis, channels, name, attempt }: SnapshotsParts): Snapshots {
  let expiringDay: number | undefined

  async function save(day: number, instance: string, text: string): Promise<boolean> {
    const isNew = (await redis.hset(`${name}:${day}`, instance, text)) === 1
    if (isNew || expiringDay !== day) await redis.expire(`${name}:${day}`, keptSeconds)
    expiringDay = day
    return true
  }

  async function collect(day: number): Promise<Map<string, string> | undefined> {
    await channels.publish(name, '')
    await sleep(saveWait)
    const texts = new Map<string, string>()
    // In pages, as a host that keeps starting instances leaves many.
    for (const key of [`${name}:${day - 1}`, `${name}:${day}`])
      for await (const page of redis.hscanStream(key, { count: 20 }))
        for (let i = 0; i < page.length; i += 2) texts.set(page[i], page[i + 1])
    return texts
  }

  return {
    save: (...snapshot) =>
      attempt(
        () => save(...snapshot),
        () => false,
      ),
    collect: (day) =>
      attempt(
        () => collect(day),
        () => undefined,
      ),
    onCollect: (onMessage) => channels.listen(name, { onMessage }),
  }
}
