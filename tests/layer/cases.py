"""Each rule, broken and kept: what the layer must report, and what the target must then hold.

A word ends in three sides, P for protected and U for unprotected. They are those of the command
buffer, the source and the target, unless the scenario in program/ says otherwise.
"""

from dataclasses import dataclass
from itertools import product

from tests.layer.rig import BLANK, PATTERN, SECRET, ZERO

SIDES = ["".join(sides) for sides in product("UP", repeat=3)]
# Control, legal twins and each way of breaking, without the sides that break two rules at once.
MAIN_SIDES = ["UUU", "PUP", "PPP", "UPU", "UUP", "PPU"]


@dataclass(frozen=True)
class Case:
    word: str
    rules: tuple[str, ...] = ()
    target: str | None = None  # None where it is protected, or there is none
    drivers: tuple[str, ...] = ("lavapipe", "swiftshader")


def full_rule(command, rule):
    return f"VUID-{command}-commandBuffer-{rule}" if rule.isdigit() else rule


def access(name, command, numbers, sides=MAIN_SIDES, **options):
    """`numbers` are for a protected source, a protected target and an unprotected target."""
    for commands, source, target in sides:
        broken = [commands + source == "UP", commands + target == "UP", commands + target == "PU"]
        rules = [number for number, applies in zip(numbers, broken, strict=True) if applies][:1]
        yield Case(
            f"{name}:{commands}{source}{target}",
            tuple(full_rule(command, rule) for rule in rules),
            None if target == "P" else BLANK if rules else SECRET,
            **options,
        )


def transfers():
    for name, command, first in [
        ("copy-buffer", "vkCmdCopyBuffer", 1822),
        ("copy-image", "vkCmdCopyImage", 1825),
        ("buffer-to-image", "vkCmdCopyBufferToImage", 1828),
        ("image-to-buffer", "vkCmdCopyImageToBuffer", 1831),
        ("blit", "vkCmdBlitImage", 1834),
        ("resolve", "vkCmdResolveImage", 1837),
    ]:
        numbers = [f"0{first + step}" for step in range(3)]
        yield from access(name, command, numbers, SIDES)
        yield from access(f"{name}+2", f"{command}2", numbers)
    no_source = ["UUU", "UUP", "PUU", "PUP"]
    for name, command, first in [
        ("fill", "vkCmdFillBuffer", 1811),
        ("update", "vkCmdUpdateBuffer", 1813),
        ("clear", "vkCmdClearColorImage", 1805),
        ("draw+clear", "vkCmdClearAttachments", 2504),
    ]:
        yield from access(name, command, [None, f"0{first}", f"0{first + 1}"], no_source)
    depth = access("clear+depth", "vkCmdClearDepthStencilImage", [0, "01807", "01808"], no_source)
    yield from (Case(case.word, case.rules) for case in depth)
    yield Case("host-copy:-U-", (), SECRET, ("swiftshader",))
    yield Case("host-copy:-P-", ("host-copy-of-protected-image",), BLANK, ("swiftshader",))


def attachments():
    rule = "attachment-across-boundary"
    for name in ("draw+empty", "draw+empty+dynamic"):
        yield from access(name, None, [rule] * 3, ["UUU", "UUP", "PUU", "PUP"])
    for name in ("resolve-pass", "resolve-pass+dynamic"):
        yield from access(name, None, [rule] * 3, ["UUU", "PPP", "UPU", "UUP", "PPU"])
    for word in (":U-U", ":P-P", "+read-only:P-U"):
        yield Case(f"depth-pass{word}")
    for word in (":P-U", "+read-only:U-P"):
        yield Case(f"depth-pass{word}", (rule,))


def read_only_attachments():
    """Protected commands may use an unprotected attachment for as long as nothing writes it."""
    draw = ("VUID-vkCmdDraw-commandBuffer-02712",)
    for kind, style in product(("colour", "depth", "stencil"), ("", "+dynamic")):
        word, target = f"read-only+{kind}{style}", BLANK if kind == "colour" else None
        yield Case(word, (), target)
        for writer in ("write", "store", "load-clear"):
            yield Case(f"{word}+{writer}", draw, target)
        yield Case(f"{word}+erase", ("VUID-vkCmdClearAttachments-commandBuffer-02505",), target)
    for kind in ("depth", "stencil"):
        yield Case(f"read-only+{kind}+set")
        yield Case(f"read-only+{kind}+set+write", draw)
    yield Case("read-only+colour+secondary", (), BLANK)
    yield Case("read-only+colour+secondary+write", ("attachment-across-boundary",), BLANK)


def shaders():
    numbers = ["02707", "02707", "02712"]
    yield from access("dispatch", "vkCmdDispatch", numbers, SIDES)
    for kind in ("images", "texels", "atomic", "array", "template", "copied", "secondary"):
        yield from access(f"dispatch+{kind}", "vkCmdDispatch", numbers)
    yield from access("dispatch+images+helpers", "vkCmdDispatch", numbers)
    yield from access("address", "vkCmdDispatch", numbers, ["UUU", "UPU", "PUU", "PPU"])
    yield from access("address+read", "vkCmdDispatch", numbers, ["UUU", "PUP", "PUU", "UUP"])
    yield from access("bindless", "vkCmdDispatch", numbers, drivers=("swiftshader",))
    for kinds, driver in [
        (["push", "push+template"], "lavapipe"),
        (["after-bind", "after-bind+secondary"], "swiftshader"),
        (["2", "push+2", "push+template+2"], "mock"),
    ]:
        for kind in kinds:
            yield from access(f"dispatch+{kind}", "vkCmdDispatch", numbers, drivers=(driver,))
    yield from access("dispatch+base", "vkCmdDispatchBase", numbers)
    yield from access("draw", "vkCmdDraw", numbers, ["PUU", *MAIN_SIDES])
    for kind in ("2", "dynamic", "imageless", "library"):
        yield from access(f"draw+{kind}", "vkCmdDraw", numbers)
    yield from access("draw+indexed", "vkCmdDrawIndexed", numbers)
    yield from access("draw+multi", "vkCmdDrawMultiEXT", numbers, drivers=("lavapipe",))
    attachment = "attachment-across-boundary"
    yield from access("draw+secondary", "vkCmdDraw", ["02707", attachment, attachment])
    yield from access("draw+vertex-write", "vkCmdDraw", numbers, ["UUU", "UPU", "PUU"])
    yield Case("draw+vertex-write:PUP", ("VUID-vkCmdDraw-commandBuffer-02713",))
    yield Case("draw+vertex-read:PUP")
    yield Case("draw+vertex-read:PPP", ("protected-access-before-fragment-stage",))


def fixed_functions():
    rule = ("protected-resource-in-fixed-function",)
    for name in ("draw+vertices", "draw+vertices+2"):
        yield Case(f"{name}:UUU", (), SECRET)
        yield Case(f"{name}:PUP")
        yield Case(f"{name}:UPU", rule, BLANK)
        yield Case(f"{name}:PPP", rule)
    for kind in ("indexed", "indirect"):
        yield Case(f"draw+{kind}+secret:UUU", rule, BLANK)


def indirect_work():
    for name, command, drivers in [
        ("dispatch+indirect", "vkCmdDispatchIndirect", Case.drivers),
        ("draw+indirect", "vkCmdDrawIndirect", Case.drivers),
        ("draw+indirect+indexed", "vkCmdDrawIndexedIndirect", Case.drivers),
        ("draw+indirect+count", "vkCmdDrawIndirectCount", ("lavapipe",)),
    ]:
        yield from access(name, command, ["02707", 0, 0], ["UUU", "UPU"], drivers=drivers)
        yield Case(f"{name}:PPP", (f"VUID-{command}-commandBuffer-02711",), None, drivers)
    yield Case("draw+feedback:UUU", (), None, ("mock",))
    yield Case("draw+feedback:PUP", ("transform-feedback-in-protected-commands",), None, ("mock",))


def queries():
    both = ("VUID-vkCmdBeginQuery-commandBuffer-01885", "VUID-vkCmdEndQuery-commandBuffer-01886")
    for name, rules in [
        ("query+occlusion", both),
        ("query", ("query-in-protected-commands",)),
        ("query+2", ("query-in-protected-commands",)),
    ]:
        yield Case(f"{name}:U--")
        yield Case(f"{name}:P--", rules)
    yield Case("query+copy:U-U")
    yield Case("query+copy:P-U", ("query-results-across-boundary",))
    yield Case("query+copy:U-P", ("query-results-across-boundary",))


def submits():
    for name, queue, plain_commands, protected_commands in [
        ("submit", "vkQueueSubmit-queue-06448", "-pNext-04148", "-pNext-04120"),
        ("submit+2", "vkQueueSubmit2-queue-06447", "2-flags-03886", "2-flags-03887"),
    ]:
        yield Case(f"{name}:UUU", (), SECRET)
        yield Case(f"{name}:PUU", (), SECRET)
        yield Case(f"{name}:PPP")
        yield Case(f"{name}:UPP", (f"VUID-{queue}",))
        yield Case(f"{name}:PPU", (f"VUID-VkSubmitInfo{plain_commands}",), BLANK)
        yield Case(f"{name}:PUP", (f"VUID-VkSubmitInfo{protected_commands}",))
    yield Case("submit+chained:PPP")
    yield from access(
        "execute", "vkCmdExecuteCommands", [0, "01821", "01820"], ["UUU", "UUP", "PUU", "PUP"]
    )


def pipelines():
    bind = "VUID-vkCmdBindPipeline-pipelineProtectedAccess"
    for name, drivers in [("bind-pipeline", Case.drivers), ("bind-pipeline+2", ("mock",))]:
        yield Case(f"{name}:UU-", (), SECRET, drivers)
        yield Case(f"{name}:PP-", (), None, drivers)
        yield Case(f"{name}:PU-", (f"{bind}-07408",), None, drivers)
        yield Case(f"{name}:UP-", (f"{bind}-07409",), BLANK, drivers)
        yield Case(f"{name}:UB-", ("VUID-VkComputePipelineCreateInfo-flags-07369",), None, drivers)
    for sides in ("UU", "PP", "--"):
        yield Case(f"link-library:-{sides}")
    for sides, number in [("-U", 12357), ("U-", 12358), ("-P", 12359), ("P-", 12360)]:
        yield Case(f"link-library:-{sides}", (f"VUID-VkGraphicsPipelineCreateInfo-flags-{number}",))


def memory():
    yield Case("map:-U-")
    yield Case("map:-P-", ("VUID-vkMapMemory-memory-00682",))
    yield Case("map+2:-U-", drivers=("mock",))
    yield Case("map+2:-P-", ("VUID-VkMemoryMapInfo-memory-07962",), None, ("mock",))
    for name, rule, number in [
        ("bind-buffer", "vkBindBufferMemory", 1898),
        ("bind-buffer+2", "VkBindBufferMemoryInfo", 1898),
        ("bind-image", "vkBindImageMemory", 1901),
        ("bind-image+2", "VkBindImageMemoryInfo", 1901),
    ]:
        yield Case(f"{name}:-UU", (), SECRET)
        yield Case(f"{name}:-PP")
        yield Case(f"{name}:-UP", (f"VUID-{rule}-None-0{number}",))
        yield Case(f"{name}:-PU", (f"VUID-{rule}-None-0{number + 1}",), PATTERN)
    yield Case("share:-UU", (), SECRET)
    yield Case("share:-PP")
    for sides in ("PU", "UP"):
        yield Case(f"share:-{sides}", ("VUID-VkMemoryAllocateInfo-allocationSize-01742",))
    yield Case("create-buffer+vertex:--U")
    yield Case("create-buffer+vertex:--P", ("VUID-VkBufferCreateInfo-flags-09641",))
    for name, rule in [
        ("buffer", "VkBufferCreateInfo-None-01888"),
        ("image", "VkImageCreateInfo-None-01891"),
    ]:
        yield Case(f"create-{name}+sparse:--U", drivers=("mock",))
        yield Case(f"create-{name}+sparse:--P", (f"VUID-{rule}",), None, ("mock",))


def zeros():
    yield Case("fresh:--U", (), PATTERN)
    yield Case("fresh:--P")
    yield Case("fresh+zero:--U", (), ZERO)
    yield Case("fresh+zero:--P", ("VUID-VkMemoryAllocateFlagsInfo-flags-10761",))
    for kind, barrier in [("", ""), ("+2", "2"), ("+event", "2")]:
        yield Case(f"zero-layout{kind}+flag:--U", (), ZERO)
        yield Case(f"zero-layout{kind}:--U", ("zero-layout-needs-zeroed-memory",), PATTERN)
        part = f"VUID-VkImageMemoryBarrier{barrier}-oldLayout-10768"
        yield Case(f"zero-layout{kind}+flag+part:--U", (part,), ZERO)
    yield Case("dispatch+images+compressed:UUU", (), "FF000000")  # a block of zeros is opaque black
    yield Case("zero-pass+flag:U-U", (), ZERO)
    yield Case("zero-pass:U-U", ("zero-layout-needs-zeroed-memory",), PATTERN)
    yield Case("zero-layout:--P", ("zero-layout-needs-zeroed-memory",))
    yield Case("zero-fill:--P")
    yield Case("zero-fill:--U", (), ZERO)
    for kind in ("secret", "beside"):
        yield Case(f"zero-fill+{kind}:--P", ("zero-layout-needs-zeroed-memory",))
    for kind in ("memset", "flag+bare", "flag+spoiled"):
        yield Case(f"zero-layout+{kind}:--U", (), ZERO)


def swapchains():
    clear = "VUID-vkCmdClearColorImage-commandBuffer"
    for sides, rules in [
        ("U-U", ()),
        ("P-P", ()),
        ("U-P", (f"{clear}-01805",)),
        ("P-U", (f"{clear}-01806",)),
    ]:
        yield Case(f"present:{sides}", rules, None, ("swiftshader",))
    made = "VUID-VkImageSwapchainCreateInfoKHR-swapchain-00995"
    for word, rules in [
        (":-UU", ()),
        (":-PP", ()),
        (":-PU", (made,)),
        (":-UP", (made,)),
        ("+bind:-PU", ("VUID-VkBindImageMemoryInfo-None-01902",)),
        ("+bind:-UP", ("VUID-VkBindImageMemoryInfo-None-01901",)),
    ]:
        yield Case(f"alias{word}", rules, None, ("swiftshader",))


def without_features():
    """These come last, since they change the device."""
    yield Case("device+featureless:01")
    for name, rule in [
        ("create-buffer", "VkBufferCreateInfo-flags-01887"),
        ("create-image", "VkImageCreateInfo-flags-01890"),
        ("create-pool", "VkCommandPoolCreateInfo-flags-02860"),
    ]:
        yield Case(f"{name}:--U")
        yield Case(f"{name}:--P", (f"VUID-{rule}",))
    yield Case("allocations:1", ("VUID-VkMemoryAllocateInfo-memoryTypeIndex-01872",))
    yield Case("create-image+zero:--U", ("VUID-VkImageCreateInfo-initialLayout-10765",))
    for kind, barrier in [("", ""), ("+2", "2")]:
        rule = f"VUID-VkImageMemoryBarrier{barrier}-oldLayout-10767"
        yield Case(f"zero-layout+ordinary{kind}:--U", (rule,), BLANK)
    yield Case("fresh+zero:--U", ("zero-flag-needs-feature",))
    yield Case("bind-pipeline:U--", (), SECRET)
    yield Case(
        "bind-pipeline:UU-", ("VUID-VkComputePipelineCreateInfo-pipelineProtectedAccess-07368",)
    )
    yield Case("device+featureless:10", ("VUID-VkDeviceQueueCreateInfo-flags-02861",))
    yield Case("device:21", ("VUID-VkDeviceCreateInfo-pQueueCreateInfos-06755",))


def cases_for(driver):
    groups = (
        transfers,
        attachments,
        read_only_attachments,
        shaders,
        fixed_functions,
        indirect_work,
        queries,
        submits,
        pipelines,
        memory,
        zeros,
        swapchains,
        without_features,
    )
    return [case for group in groups for case in group() if driver in case.drivers]
