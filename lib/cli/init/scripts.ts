import { setJson } from './json-file'
import { type Plan, Refusal } from './plan'

export const commands = [
  'dev',
  'start',
  'relay',
  'build:relay',
  'keys',
  'doctor',
  'revoke',
  'usage',
]

/** Next's server with no flag that ours lacks. Ours does all that it does, and opens sockets too. */
const plainNext =
  /(?<=^|[\s&;])next(?= (dev|start)( (--turbo(pack)?|--webpack|(-p|--port|-H|--hostname)[ =][^\s&|;]+))*\s*($|[&|;]))/g

/**
 * Has the app's scripts run our server in place of Next's, and adds the other commands. Gives the
 * script for each command: its own name, or `rpc-pass:` and that where the app uses the name.
 */
export function planScripts(plan: Plan, theirs: Record<string, string>): Record<string, string> {
  const scripts = { ...theirs }
  for (const [name, line] of Object.entries(theirs)) {
    // An earlier `init` ran the commands from its copy of the library.
    scripts[name] = line.replace(/\bnode (\.\/)?(lib|rpc-pass)\/cli\/run\.mjs /g, 'rpc-pass ')
    const isDone = name.endsWith(':next') || `${name}:next` in theirs
    // After a `cd`, it is some other app's Next.
    if (isDone || !line.match(plainNext) || /\b(cd|pushd) /.test(line)) continue
    scripts[name] = line.replace(plainNext, 'rpc-pass')
    scripts[`${name}:next`] = line
    if (/\bnext start\b/.test(line))
      plan.advice.push(
        `The ${name} script now runs RPC Pass's server, and ${name}:next runs Next's. Ours answers ` +
          '/api/rpc and /api/ticket ahead of your proxy and route files, and opens no WebSocket but its own.',
      )
  }

  const names: Record<string, string> = {}
  for (const command of commands) {
    const [ours, prefixed] = [`rpc-pass ${command}`, `rpc-pass:${command}`]
    scripts[command] ??= ours
    names[command] = scripts[command].includes(ours) ? command : prefixed
    // A deployment may name `rpc-pass:start`, whatever became of the app's own `start`.
    const isWanted = names[command] === prefixed || (command === 'start' && 'start' in theirs)
    if (!isWanted) continue
    scripts[prefixed] ??= ours
    if (!scripts[prefixed].includes(ours))
      throw new Refusal(`package.json has a ${prefixed} script already.`)
  }
  for (const [name, line] of Object.entries(scripts))
    if (line !== theirs[name]) setJson(plan, 'package.json', ['scripts', name], line)
  return names
}
