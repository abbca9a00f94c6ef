/** The app's own files, by the names under which the compiled package imports them. */
export const appFiles = {
  '#rpc-pass/config': './rpc-pass.config.ts',
  '#rpc-pass/server': './rpc-pass.server.ts',
}
