/* Lua 5.4 in a heap of 128 KiB. A script that wants more gets an error, and the state lives on. */
#include <lauxlib.h>
#include <lualib.h>
#include <slabmalloc.h>
#include <stdio.h>

static void *allocate(void *heap, void *block, size_t old_size, size_t size)
{
    (void)old_size;
    if (size)
        return slab_heap_realloc(heap, block, size);
    slab_free(block);
    return NULL;
}

static int open_libraries(lua_State *lua)
{
    luaL_openlibs(lua);
    return 0;
}

/* Prints the script's result or its error, and returns Lua's status. */
static int run(lua_State *lua, const char *script)
{
    int status = luaL_loadstring(lua, script);
    if (status == LUA_OK)
        status = lua_pcall(lua, 0, 1, 0);
    printf("%s: %s\n", status == LUA_OK ? "result" : "error", lua_tostring(lua, -1));
    lua_settop(lua, 0);
    lua_gc(lua, LUA_GCCOLLECT);
    return status;
}

int main(void)
{
    const char *modest = "local t = {} for i = 1, 500 do t[i] = ('%d'):format(i * i) end "
                         "return #table.concat(t, ',') .. ' bytes of squares'";
    const char *greedy = "local list while true do list = {list, tostring(list)} end";

    slab_heap_t *heap = slab_heap_create("lua", &(slab_heap_options_t){.limit_bytes = 128 << 10});
    lua_State *lua = heap ? lua_newstate(allocate, heap) : NULL;
    if (!lua)
        return 1;
    lua_pushcfunction(lua, open_libraries);
    bool is_right = lua_pcall(lua, 0, 0, 0) == LUA_OK && run(lua, modest) == LUA_OK &&
                    run(lua, greedy) == LUA_ERRMEM && run(lua, modest) == LUA_OK;

    /* Destroying the heap would do for the memory, but finalizers also close files. */
    lua_close(lua);
    return slab_heap_destroy(heap) == 0 && is_right ? 0 : 1;
}
