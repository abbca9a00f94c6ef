// `rpc-pass/next-config`: for the Next config of an app that has the library as a dependency.

/**
 * Lets the package read `rpc-pass.config.ts` and `rpc-pass.server.ts`. A clone needs none of this.
 *
 * @example
 * // next.config.ts
 * export default withRpcPass(nextConfig)
 */
export { withRpcPass } from '../next/with-rpc-pass'
