const parent = process.ppid

/**
 * Calls `stop` if the package manager's process ends. It passes a signal only to the shell that it
 * started, and some shells die without passing it on.
 */
export function onOrphaned(stop: () => void): void {
  if (
    process.connected ||
    /(^|:)(dev|start|serve|relay)$/.test(process.env.npm_lifecycle_event ?? '')
  )
    setInterval(() => process.ppid !== parent && stop(), 200).unref()
}
