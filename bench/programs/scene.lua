-- Replaces the entities of a scene, frame after frame, and leaves the old ones to the collector.
local scene, total = {}, 0
for frame = 1, 50 do
    for slot = 1 + frame % 2, 16000, 2 do
        local path = {}
        for step = 1, slot % 6 do
            path[step] = { x = slot + step, y = frame }
        end
        scene[slot] = { name = "entity-" .. slot .. "-" .. frame, path = path,
                        cost = function() return #path end }
        total = total + scene[slot].cost() + #scene[slot].name
    end
end
print(total)
